apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: ray-hodge-data
spec:
  # The stored network and what the head knows. Unless the default class is shared, name one in storageClassName.
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 20Gi}
