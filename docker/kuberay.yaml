# kubectl create secret generic emg-tune --from-literal=auth_token="$RAY_AUTH_TOKEN"
# kubectl apply -f docker/kuberay.yaml      (with `image` set to where you pushed it)
# kubectl port-forward service/emg-tune-head-svc 8265
# The workers grow from 1 to 16 for a search or test that is given:  --set search.wait_for_nodes=true
apiVersion: v1
kind: ConfigMap
metadata: {name: emg-tune-bootstrap}
data:
  # Without this file in its home folder, a Ray head queries cloud metadata addresses.
  ray_bootstrap_config.yaml: "provider: {type: local}"
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: emg-tune-store}
spec:
  accessModes: [ReadWriteOnce]
  resources: {requests: {storage: 20Gi}}
---
apiVersion: ray.io/v1
kind: RayCluster
metadata: {name: emg-tune}
spec:
  rayVersion: "2.61.0"
  enableInTreeAutoscaling: true
  autoscalerOptions:
    idleTimeoutSeconds: 300
    env: # the autoscaler is a container of its own, which needs the token too
      - {name: RAY_AUTH_MODE, value: token}
      - {name: RAY_AUTH_TOKEN, valueFrom: {secretKeyRef: {name: emg-tune, key: auth_token}}}
  headGroupSpec:
    rayStartParams: {num-cpus: "0", dashboard-host: 0.0.0.0}
    template:
      spec:
        securityContext: {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
        containers:
          - name: head
            image: emg-tune:latest
            env:
              - {name: RAY_AUTH_MODE, value: token}
              - {name: RAY_AUTH_TOKEN, valueFrom: {secretKeyRef: {name: emg-tune, key: auth_token}}}
              # - {name: MLFLOW_TRACKING_URI, value: "http://mlflow:5000"}
            resources: {limits: {cpu: "2", memory: 8Gi}}
            volumeMounts:
              - {name: store, mountPath: /store}
              - {name: bootstrap, mountPath: /home/emg/ray_bootstrap_config.yaml, subPath: ray_bootstrap_config.yaml}
        volumes:
          - {name: store, persistentVolumeClaim: {claimName: emg-tune-store}}
          - {name: bootstrap, configMap: {name: emg-tune-bootstrap}}
  workerGroupSpecs:
    - groupName: workers
      replicas: 1
      minReplicas: 1 # so that a trial fits, and --dry-run has a node to count
      maxReplicas: 16
      rayStartParams: {}
      template:
        spec:
          securityContext: {runAsNonRoot: true, runAsUser: 1000}
          containers:
            - name: worker
              image: emg-tune:latest
              env:
                - {name: RAY_AUTH_MODE, value: token}
                - {name: RAY_AUTH_TOKEN, valueFrom: {secretKeyRef: {name: emg-tune, key: auth_token}}}
              # With the CUDA image, add:  nvidia.com/gpu: 1
              resources: {limits: {cpu: "4", memory: 8Gi}}
