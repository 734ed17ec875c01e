apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: ray-hodge-data
spec:
  # Unless the default class is shared, with working POSIX and flock locks, name one in storageClassName.
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 20Gi}
