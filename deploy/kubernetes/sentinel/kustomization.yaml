# A primary, two replicas and three Sentinels, which know the group as "cubby".
# They need a secret named cubby with the key password; see docs/deploying.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - cubby.yaml
  - sentinel.yaml
configMapGenerator:
  - name: cubby
    files: [cubby.conf, configure.sh]
images:
  # Add newName: the registry that you pushed the image to.
  - name: cubby
    newTag: 0.1.0
  - name: redis
    newTag: "7.0.15"
