apiVersion: apps/v1
kind: Deployment
metadata:
  name: ray-hodge-gateway
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: ray-hodge-gateway}
  template:
    metadata:
      labels: {app.kubernetes.io/name: ray-hodge-gateway}
    spec:
      terminationGracePeriodSeconds: 45
      shareProcessNamespace: true
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: {matchLabels: {app.kubernetes.io/name: ray-hodge-gateway}}
      containers:
        - name: gateway
          image: ray-hodge
          command: [start-host, client, "ray-hodge-head-svc:6379", start-network]
          args: [museum, serve, --host=0.0.0.0]
          env:
            - name: NODE_IP
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
            - name: RAY_ADDRESS
              value: ray-hodge-head-svc:6379
            - name: RAY_AUTH_TOKEN
              valueFrom: {secretKeyRef: {name: ray-hodge-tokens, key: auth_token}}
            - name: RAY_HODGE_TOKEN
              valueFrom: {secretKeyRef: {name: ray-hodge-tokens, key: gateway_token}}
            - name: DB_PASSWORD
              valueFrom: {secretKeyRef: {name: ray-hodge-tokens, key: db_password}}
            - name: RAY_HODGE_STATE
              value: postgresql://hodge:$(DB_PASSWORD)@ray-hodge-database/museum
          ports:
            - {name: http, containerPort: 8420}
          # It waits for the build.
          startupProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 5, failureThreshold: 120}
          # Not /readyz: all gateways share the regions, so one dead region would take them all out of service.
          readinessProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 5, timeoutSeconds: 5}
          livenessProbe: {httpGet: {path: /healthz, port: http}, timeoutSeconds: 5, failureThreshold: 6}
          lifecycle:
            preStop: {exec: {command: [sleep, "5"]}} # until the Service sends it no more requests
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: domain, mountPath: /domain}
            - {name: shm, mountPath: /dev/shm}
      volumes:
        - {name: data, persistentVolumeClaim: {claimName: ray-hodge-data}}
        - {name: domain, configMap: {name: ray-hodge-domain, optional: true}}
        - {name: shm, emptyDir: {medium: Memory}}
---
apiVersion: v1
kind: Service
metadata:
  name: ray-hodge-gateway
spec:
  selector: {app.kubernetes.io/name: ray-hodge-gateway}
  ports:
    - {name: http, port: 8420, targetPort: http}
