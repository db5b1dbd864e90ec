# kubectl wait --for=condition=Complete ledgerbackup/before-upgrade
apiVersion: tallystick.dev/v1alpha1
kind: LedgerBackup
metadata: { name: before-upgrade }
spec: { cluster: ledger }
