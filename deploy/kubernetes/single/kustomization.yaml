# One server. It needs a secret named cubby with the key password; see docs/deploying.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - cubby.yaml
configMapGenerator:
  - name: cubby
    files: [cubby.conf]
images:
  # Add newName: the registry that you pushed the image to.
  - name: cubby
    newTag: 0.1.0
