# A new ledger from the backup of backup.yaml.
apiVersion: tallystick.dev/v1alpha1
kind: LedgerCluster
metadata: { name: restored }
spec:
  regions:
    - { name: ie-east-dublin, replicas: 3 }
    - { name: us-east-virginia, replicas: 3 }
  storage: { size: 10Gi }
  restoreFrom:
    backup: before-upgrade
    # These are the defaults: the Secrets that the first cluster left behind.
    keySecrets:
      ie-east-dublin: ledger-ie-east-dublin-keys
      us-east-virginia: ledger-us-east-virginia-keys
