"""Ways to run a process, and what they measure. None knows which process it runs."""
