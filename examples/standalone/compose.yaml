# Three nodes with TLS on one machine. docs/standalone.md has the steps.
x-node: &node
  image: tallystick:local
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]

x-settings: &settings
  TALLYSTICK_DATA: /data
  TALLYSTICK_LISTEN: 0.0.0.0:50051
  TALLYSTICK_JOIN: node1:50051,node2:50051,node3:50051
  TALLYSTICK_CERTS: /certs
  TALLYSTICK_KEYS: /keys

services:
  node1:
    <<: *node
    build: ../..
    command: serve --advertise node1:50051
    environment: *settings
    ports: ["127.0.0.1:50051:50051"]
    volumes: ["node1:/data", "./pki/node1:/certs:ro", "./keys:/keys:ro"]
  node2:
    <<: *node
    depends_on: [node1]
    command: serve --advertise node2:50051
    environment: *settings
    ports: ["127.0.0.1:50052:50051"]
    volumes: ["node2:/data", "./pki/node2:/certs:ro", "./keys:/keys:ro"]
  node3:
    <<: *node
    depends_on: [node1]
    command: serve --advertise node3:50051
    environment: *settings
    ports: ["127.0.0.1:50053:50051"]
    volumes: ["node3:/data", "./pki/node3:/certs:ro", "./keys:/keys:ro"]

volumes:
  node1:
  node2:
  node3:
