# For machines with Docker: a cluster whose node pulls images and isolates Pods. See docs/development/local-cluster.md.
kind: Cluster
apiVersion: kind.x-k8s.io/v1alpha4
name: stepwell
networking:
  apiServerAddress: 127.0.0.1
nodes:
  - role: control-plane
    kubeadmConfigPatches:
      # The default rate limits allow about four Jobs a second. kubeadm's two config versions spell flags differently.
      - |
        apiVersion: kubeadm.k8s.io/v1beta3
        kind: ClusterConfiguration
        controllerManager:
          extraArgs:
            kube-api-qps: "1000"
            kube-api-burst: "2000"
            concurrent-job-syncs: "32"
      - |
        apiVersion: kubeadm.k8s.io/v1beta4
        kind: ClusterConfiguration
        controllerManager:
          extraArgs:
            - {name: kube-api-qps, value: "1000"}
            - {name: kube-api-burst, value: "2000"}
            - {name: concurrent-job-syncs, value: "32"}
            # A list replaces kind's own, which has this.
            - {name: enable-hostpath-provisioner, value: "true"}
