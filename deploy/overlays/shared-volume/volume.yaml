apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: results
spec:
  # Name a storageClassName that offers this mode, if the default one does not.
  # Most such volumes ignore fsGroup: have the class, or its owner, let user 10001 write to it.
  accessModes: [ReadWriteMany]
  resources:
    requests: { storage: 20Gi }
