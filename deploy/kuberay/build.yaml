apiVersion: batch/v1
kind: Job
metadata:
  name: ray-hodge-build
spec:
  backoffLimit: 6 # it fails until the cluster is up
  ttlSecondsAfterFinished: 3600
  template:
    spec:
      restartPolicy: Never
      shareProcessNamespace: true
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: build
          image: ray-hodge
          command: [start-host, client, "ray-hodge-head-svc:6379", start-network]
          # For your own: [harbour, build, /domain/harbour.geojson], and the same name in gateway.yaml.
          args: [museum, build, demo, --regions=4]
          env:
            - name: NODE_IP
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
            - name: RAY_ADDRESS
              value: ray-hodge-head-svc:6379
            - name: RAY_AUTH_TOKEN
              valueFrom: {secretKeyRef: {name: ray-hodge-tokens, key: auth_token}}
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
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
