apiVersion: v2
name: stepwell
description: A durable workflow engine for Kubernetes
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.32.0-0"
keywords: [workflow, operator, cron]
