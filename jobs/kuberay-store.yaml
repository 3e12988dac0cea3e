# The volume that holds the results. Apply it once, before kuberay.yaml.
# Deleting it deletes the results, so it has a file of its own.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: coverlab-store
spec:
  accessModes: [ReadWriteOnce]  # Workers do not mount it.
  resources:
    requests:
      storage: 20Gi
