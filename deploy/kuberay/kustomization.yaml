# First make the Secret ray-hodge-tokens, with the keys auth_token, gateway_token and db_password. See docs/deploy.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: ray-hodge
resources: [volume.yaml, database.yaml, cluster.yaml, build.yaml, gateway.yaml]
images:
  - name: ray-hodge
    newName: registry.example.com/ray-hodge
    newTag: 0.3.0
