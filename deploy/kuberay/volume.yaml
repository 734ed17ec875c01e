apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: ray-hodge-data
spec:
  # The stored network, for the build and the gateways. Unless the default class is shared, name one in storageClassName.
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 20Gi}
