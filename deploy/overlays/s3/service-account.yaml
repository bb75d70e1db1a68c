# For workload identity. On EKS, annotate it with eks.amazonaws.com/role-arn.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: gaugecool
automountServiceAccountToken: false
