// Drives a peer on loopback with its own Go client, and prints one line of JSON.
package main

import (
	"encoding/json"
	"flag"
	"log"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
)

var (
	ports    = flag.String("ports", "50051", "loopback ports, comma-separated")
	workload = flag.String("workload", ".", "directory that holds the workload")
	inFlight = flag.Int("in-flight", 64, "calls in flight")
	batch    = flag.Int("batch", 1, "checks or relationships in one call")
	duration = flag.Duration("for", 10*time.Second, "time to measure, after a warm-up of a third as long")
	distinct = flag.Int("distinct", 200_000, "different questions asked")
	stale    = flag.Bool("stale", false, "allow stale answers")
)

func main() {
	flag.Parse()
	jobs := map[string]func(){
		"spicedb-import": spicedbImport,
		"spicedb-check":  func() { measure(spicedbCheck()) },
		"spicedb-write":  func() { measure(spicedbWrite()) },
		"openfga-import": openfgaImport,
		"openfga-check":  func() { measure(openfgaCheck()) },
		"etcd-put":       func() { measure(etcdPut()) },
		"etcd-get":       func() { measure(etcdGet()) },
	}
	job, known := jobs[flag.Arg(0)]
	if !known {
		log.Fatal("usage: load [flags] spicedb-import|spicedb-check|spicedb-write|openfga-import|openfga-check|etcd-put|etcd-get")
	}
	job()
}

// measure passes each call a fresh number. Any error or wrong answer ends the run.
func measure(call func(n int) error) {
	var next atomic.Int64
	var workers sync.WaitGroup
	perWorker := make([][]time.Duration, *inFlight)
	start := time.Now().Add(*duration / 3)
	end := start.Add(*duration)
	for worker := range perWorker {
		workers.Go(func() {
			for began := time.Now(); began.Before(end); began = time.Now() {
				must(call(int(next.Add(1))))
				if done := time.Now(); done.After(start) && done.Before(end) {
					perWorker[worker] = append(perWorker[worker], done.Sub(began))
				}
			}
		})
	}
	workers.Wait()
	times := slices.Sorted(slices.Values(slices.Concat(perWorker...)))
	if len(times) == 0 {
		log.Fatal("no call finished in time")
	}
	report(map[string]any{
		"perSecond": int(float64(len(times)**batch) / duration.Seconds()),
		"p50Ms":     times[len(times)/2].Seconds() * 1000,
		"p99Ms":     times[len(times)*99/100].Seconds() * 1000,
	})
}

func report(figures map[string]any) { must(json.NewEncoder(os.Stdout).Encode(figures)) }

func addresses() (all []string) {
	for port := range strings.SplitSeq(*ports, ",") {
		all = append(all, "127.0.0.1:"+port)
	}
	return all
}

func connect() *grpc.ClientConn {
	connection, err := grpc.NewClient(addresses()[0], grpc.WithTransportCredentials(insecure.NewCredentials()))
	must(err)
	return connection
}

// questions gives the nth question: subject, permission, resource and the right answer.
func questions() func(n int) []string {
	lines := strings.Split(read("checks.txt"), "\n")[:*distinct]
	return func(n int) []string { return strings.Fields(lines[n%len(lines)]) }
}

func read(name string) string {
	text, err := os.ReadFile(filepath.Join(*workload, name))
	must(err)
	return strings.TrimSpace(string(text))
}

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
