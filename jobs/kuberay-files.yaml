# A pod that mounts the volume, so that `kubectl cp` can bring a study in and take the results out.
# Set `image` as in kuberay.yaml. Delete the pod afterwards: only one node can mount the volume.
apiVersion: v1
kind: Pod
metadata:
  name: coverlab-files
spec:
  restartPolicy: Never
  terminationGracePeriodSeconds: 1
  imagePullSecrets: [{name: coverlab-registry}]
  securityContext:
    runAsNonRoot: true
    runAsUser: 1000
    fsGroup: 1000
    fsGroupChangePolicy: OnRootMismatch
  containers:
    - name: files
      image: coverlab:latest
      command: [sleep, 2h]  # If it is forgotten, it lets go of the volume in the end.
      resources:
        requests: {cpu: 100m, memory: 256Mi}
        limits: {cpu: "1", memory: 1Gi}
      volumeMounts:
        - {name: store, mountPath: /results}
  volumes:
    - name: store
      persistentVolumeClaim:
        claimName: coverlab-store
