# One PostgreSQL server. For replicas and backups, use your own, and name it in gateway.yaml.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: ray-hodge-database
spec:
  serviceName: ray-hodge-database
  selector:
    matchLabels: {app.kubernetes.io/name: ray-hodge-database}
  template:
    metadata:
      labels: {app.kubernetes.io/name: ray-hodge-database}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        fsGroup: 999
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: database
          image: postgres:17
          env:
            - {name: POSTGRES_USER, value: hodge}
            - name: POSTGRES_PASSWORD
              valueFrom: {secretKeyRef: {name: ray-hodge-tokens, key: db_password}}
            - {name: PGDATA, value: /database/data}
          readinessProbe: {exec: {command: [pg_isready, --host=127.0.0.1, --username=hodge]}}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: database, mountPath: /database}
  volumeClaimTemplates:
    - metadata: {name: database}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: ray-hodge-database
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: ray-hodge-database}
  ports:
    - {name: postgresql, port: 5432}
