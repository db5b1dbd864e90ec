# Three nodes in one region. Put a label of your own nodes in the selector.
apiVersion: tallystick.dev/v1alpha1
kind: Region
metadata: { name: ie-east-dublin }
spec:
  nodeSelector: { topology.kubernetes.io/region: eu-west-1 }
---
apiVersion: tallystick.dev/v1alpha1
kind: LedgerCluster
metadata: { name: ledger }
spec:
  regions:
    - { name: ie-east-dublin, replicas: 3 }
  storage: { size: 10Gi }
