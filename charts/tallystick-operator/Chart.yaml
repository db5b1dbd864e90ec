apiVersion: v2
name: tallystick-operator
description: Runs Tallystick, a replicated authorization database that proves its answers
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.29.0-0"
keywords: [authorization, database, operator]
