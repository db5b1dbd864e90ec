version: v2
clean: true
plugins:
  - local: [node, node_modules/ts-proto/protoc-gen-ts_proto]
    out: proto/generated
    opt:
      - importSuffix=.js
      - outputServices=generic-definitions
      - outputJsonMethods=false
      - forceLong=number
      - useExactTypes=false
      - exportCommonSymbols=false
      - enumsAsLiterals=true
      - unrecognizedEnum=false
      - annotateFilesWithVersion=false
      - useMapType=true
