// Checks a history of register operations for linearizability. Each line is one `operation`, as JSON.
// Usage: porcupine HISTORY.jsonl [PICTURE.html]
package main

import (
	"encoding/json"
	"fmt"
	"log"
	"maps"
	"math"
	"os"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"
)

type operation struct {
	Client   int
	Op       string
	Key      string
	Value    string
	Expected string
	Swapped  bool
	Call     int64
	Return   *int64 // nil when the outcome is unknown
}

var registers = porcupine.Model{
	Init: func() any { return "" },
	Partition: func(history []porcupine.Operation) [][]porcupine.Operation {
		byKey := map[string][]porcupine.Operation{}
		for _, entry := range history {
			key := entry.Input.(operation).Key
			byKey[key] = append(byKey[key], entry)
		}
		return slices.Collect(maps.Values(byKey))
	},
	Step: func(state, input, _ any) (bool, any) {
		op := input.(operation)
		switch {
		case op.Op == "get":
			return op.Return == nil || state == op.Value, state
		case op.Op == "set":
			return true, op.Value
		case state == op.Expected:
			return op.Return == nil || op.Swapped, op.Value
		default:
			return op.Return == nil || !op.Swapped, state
		}
	},
}

func read(path string) (history []porcupine.Operation) {
	file, err := os.Open(path)
	if err != nil {
		log.Fatal(err)
	}
	lines := json.NewDecoder(file)
	lines.DisallowUnknownFields()
	for lines.More() {
		var op operation
		if err := lines.Decode(&op); err != nil || !slices.Contains([]string{"get", "set", "cas"}, op.Op) {
			log.Fatalf("operation %d is malformed: %v", len(history)+1, err)
		}
		end := int64(math.MaxInt64)
		if op.Return != nil {
			end = *op.Return
		}
		history = append(history, porcupine.Operation{ClientId: op.Client, Input: op, Call: op.Call, Return: end})
	}
	return history
}

func main() {
	history := read(os.Args[1])
	result, detail := porcupine.CheckOperationsVerbose(registers, history, 5*time.Minute)
	fmt.Printf("%s: %d operations\n", result, len(history))
	if len(os.Args) > 2 {
		if err := porcupine.VisualizePath(registers, detail, os.Args[2]); err != nil {
			log.Fatal(err)
		}
	}
	if result != porcupine.Ok || len(history) == 0 {
		os.Exit(1)
	}
}
