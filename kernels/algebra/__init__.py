"""Complex numbers, elementary functions, matrices, spectra and normals. No physics."""
