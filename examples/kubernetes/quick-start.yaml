# Three replicas on any nodes, even all on one. To keep data inside a jurisdiction, start from two-regions.yaml.
apiVersion: tallystick.dev/v1alpha1
kind: Region
metadata: { name: anywhere }
spec:
  nodeSelector: { kubernetes.io/os: linux }
---
apiVersion: tallystick.dev/v1alpha1
kind: LedgerCluster
metadata: { name: ledger }
spec:
  regions:
    - { name: anywhere, replicas: 3 }
  storage: { size: 10Gi }
