# A sweep as a KubeRay RayJob, for KubeRay 1.6 or newer. Push the image of docker/Dockerfile to
# your registry, put its name below, edit the entrypoint, then: kubectl apply -f jobs/kuberay.yaml
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: coverlab-store
spec:
  accessModes: [ReadWriteOnce]  # only the head mounts it
  resources:
    requests:
      storage: 20Gi
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: coverlab
spec:
  entrypoint: coverlab run demo --store /results/store --address auto
  # Each retry has a new cluster, and resumes from the store.
  backoffLimit: 3
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token  # KubeRay makes a random one
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"
        dashboard-host: 0.0.0.0
        node-ip-address: $POD_IP
      template:
        spec:
          securityContext: &user
            runAsNonRoot: true
            runAsUser: 1000
            fsGroup: 1000
          containers:
            - name: head
              image: &image coverlab:latest
              env: &environment
                - name: POD_IP
                  valueFrom:
                    fieldRef:
                      fieldPath: status.podIP
              resources:
                requests: {cpu: "1", memory: 4Gi}
                limits: {cpu: "2", memory: 4Gi}
              volumeMounts:
                - {name: store, mountPath: /results}
          volumes:
            - name: store
              persistentVolumeClaim:
                claimName: coverlab-store
    workerGroupSpecs:
      - groupName: workers
        replicas: 2
        minReplicas: 1
        maxReplicas: 100
        rayStartParams:
          node-ip-address: $POD_IP
        template:
          spec:
            securityContext: *user
            containers:
              - name: worker
                image: *image
                env: *environment
                # Equal, since time limits are wall time and a throttled run would do less.
                resources:
                  requests: {cpu: "4", memory: 16Gi}
                  limits: {cpu: "4", memory: 16Gi}
