"""A stand-in for a scheduler and a kubelet. It runs Pods as local processes, pulls no images, isolates nothing."""
