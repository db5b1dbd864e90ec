# A ledger admits clients from its own namespace. Policies add up, so this one also admits the namespace "shop".
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: { name: ledger-clients }
spec:
  podSelector:
    matchLabels: { tallystick.dev/cluster: ledger }
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: shop }
      ports: [{ port: 50051 }]
