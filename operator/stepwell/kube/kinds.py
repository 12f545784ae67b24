"""Names the built-in Kubernetes kinds that the operator reads and writes."""

from stepwell.api.names import Kind

JOB = Kind("batch/v1", "Job", "jobs")
POD = Kind("v1", "Pod", "pods")
EVENT = Kind("v1", "Event", "events")
ENDPOINT_SLICE = Kind("discovery.k8s.io/v1", "EndpointSlice", "endpointslices")
CRON_JOB = Kind("batch/v1", "CronJob", "cronjobs")
ACCESS_REVIEW = Kind("authorization.k8s.io/v1", "LocalSubjectAccessReview", "localsubjectaccessreviews")
