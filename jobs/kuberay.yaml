# Runs a sweep on Kubernetes as a RayJob. It needs KubeRay 1.6 or newer, and the volume that
# kuberay-store.yaml claims. Set `image` and `entrypoint` below. docs/guides/cluster.md has the commands.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: coverlab
spec:
  # For a study that you have copied to the volume, replace `demo` with arguments such as:
  #   --config-dir /results/my_study --plugin /results/my_study/rounding_cuts.py +experiment=cuts
  entrypoint: coverlab run demo --store /results/store --address auto
  # Each retry starts a new cluster and resumes the sweep from the store.
  backoffLimit: 3
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token  # KubeRay generates a random token.
    # The autoscaler runs in the head's pod, with the head's image, pull secret and token.
    enableInTreeAutoscaling: true
    autoscalerOptions:
      version: v2
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"
        dashboard-host: 0.0.0.0
        node-ip-address: $POD_IP
        object-store-memory: &space-for-inputs "1000000000"
      template:
        spec:
          # An image that needs no login is pulled even if this secret does not exist.
          imagePullSecrets: &login [{name: coverlab-registry}]
          securityContext: &user
            runAsNonRoot: true
            runAsUser: 1000
            fsGroup: 1000
            fsGroupChangePolicy: OnRootMismatch  # Otherwise each start changes every file's mode.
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
        replicas: 1
        minReplicas: 1
        maxReplicas: 10  # A large sweep gets this many workers, and you pay for them.
        rayStartParams:
          node-ip-address: $POD_IP
          object-store-memory: *space-for-inputs
          # What runs may use: the limit below, less 2Gi for the object store and Ray's processes.
          # KubeRay would offer the whole limit. Change the two together.
          memory: "15032385536"
        template:
          spec:
            imagePullSecrets: *login
            securityContext: *user
            containers:
              - name: worker
                image: *image
                env: *environment
                # Keep requests equal to limits: time limits are in wall-clock time, so a run that
                # is throttled would get less work done.
                resources:
                  requests: {cpu: "4", memory: 16Gi}
                  limits: {cpu: "4", memory: 16Gi}
  # The pod that submits the sweep and shows its output. KubeRay's default has no pull secret.
  submitterPodTemplate:
    spec:
      restartPolicy: Never
      imagePullSecrets: *login
      securityContext: *user
      containers:
        - name: submitter
          image: *image
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {cpu: "1", memory: 1Gi}
