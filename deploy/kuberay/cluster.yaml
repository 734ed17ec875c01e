apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: ray-hodge
  annotations:
    # KubeRay's own `ray start` would probe cloud metadata addresses and send a usage report.
    ray.io/overwrite-container-cmd: "true"
spec:
  rayVersion: 2.61.0
  # KubeRay gives each container the key auth_token as RAY_AUTH_TOKEN.
  authOptions: {mode: token, secretName: ray-hodge-tokens}
  headGroupSpec:
    rayStartParams: {}
    template:
      spec:
        shareProcessNamespace: true
        automountServiceAccountToken: false
        securityContext:
          runAsNonRoot: true
          fsGroup: 10001
          fsGroupChangePolicy: OnRootMismatch
          seccompProfile: {type: RuntimeDefault}
        containers:
          - name: head
            image: ray-hodge
            command: [start-host, head]
            env:
              - name: NODE_IP
                valueFrom: {fieldRef: {fieldPath: status.podIP}}
              - {name: HEAD_STORE, value: /data/head}
            volumeMounts:
              - {name: data, mountPath: /data}
            ports:
              - {name: gcs-server, containerPort: 6379}
            # KubeRay's own probes need the HTTP agent of ray[default], which the image lacks.
            startupProbe: {tcpSocket: {port: 6379}, periodSeconds: 2, failureThreshold: 90}
            readinessProbe: {tcpSocket: {port: 6379}}
            livenessProbe: {tcpSocket: {port: 6379}, failureThreshold: 6}
            resources:
              requests: {cpu: 500m, memory: 2Gi}
              limits: {memory: 2Gi}
            securityContext:
              allowPrivilegeEscalation: false
              capabilities: {drop: [ALL]}
        volumes:
          - {name: data, persistentVolumeClaim: {claimName: ray-hodge-data}}
  workerGroupSpecs:
    - groupName: regions
      replicas: 2
      minReplicas: 1
      maxReplicas: 16
      rayStartParams: {}
      template:
        spec:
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
              labelSelector: {matchLabels: {ray.io/cluster: ray-hodge, ray.io/group: regions}}
          containers:
            - name: worker
              image: ray-hodge
              command: [start-host, worker, "ray-hodge-head-svc:6379", --num-cpus=2, --node-manager-port=6380]
              env:
                - name: NODE_IP
                  valueFrom: {fieldRef: {fieldPath: status.podIP}}
              startupProbe: {tcpSocket: {port: 6380}, periodSeconds: 2, failureThreshold: 90}
              readinessProbe: {tcpSocket: {port: 6380}}
              livenessProbe: {tcpSocket: {port: 6380}, failureThreshold: 6}
              resources:
                requests: {cpu: "2", memory: 4Gi}
                limits: {memory: 4Gi}
              securityContext:
                allowPrivilegeEscalation: false
                capabilities: {drop: [ALL]}
