# Two regions, each with its own master key and its own bucket, backed up every night.
# The Secrets s3-eu and s3-us hold AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.
apiVersion: tallystick.dev/v1alpha1
kind: Region
metadata: { name: ie-east-dublin }
spec:
  nodeSelector: { topology.kubernetes.io/region: eu-west-1 }
  backup:
    s3: { bucket: ledger-eu, region: eu-west-1, credentialsSecret: s3-eu }
---
apiVersion: tallystick.dev/v1alpha1
kind: Region
metadata: { name: us-east-virginia }
spec:
  nodeSelector: { topology.kubernetes.io/region: us-east-1 }
  backup:
    s3: { bucket: ledger-us, region: us-east-1, credentialsSecret: s3-us }
---
apiVersion: tallystick.dev/v1alpha1
kind: LedgerCluster
metadata: { name: ledger }
spec:
  regions:
    - { name: ie-east-dublin, replicas: 3 }
    - { name: us-east-virginia, replicas: 3 }
  storage: { size: 10Gi }
  resources:
    requests: { cpu: "1", memory: 1Gi }
    limits: { memory: 2Gi }
  backup: { schedule: "0 3 * * *", keep: 7 }
