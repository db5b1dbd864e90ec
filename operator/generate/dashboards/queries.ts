const LEDGER = 'ledger_namespace=~"$namespace",ledger=~"$ledger"';
const OPERATOR = 'job="tallystick-operator"';
const INTERVAL = "[$__rate_interval]";
export const SERVER_ERRORS = 'outcome=~"Unavailable|Timeout|Internal"';

export const series = (name: string, ...matchers: string[]) => `${name}{${[LEDGER, ...matchers].join(",")}}`;
export const node = (name: string, ...matchers: string[]) => series(`tallystick_${name}`, ...matchers);
export const fact = (name: string, ...matchers: string[]) => series(`tallystick_operator_${name}`, ...matchers);
export const operator = (name: string, ...matchers: string[]) => `${name}{${[OPERATOR, ...matchers].join(",")}}`;
export const rate = (selector: string, by = "") => `sum by (${by}) (rate(${selector}${INTERVAL}))`;
export const quantile = (fraction: number, buckets: string, by = "") =>
  `histogram_quantile(${fraction}, ${rate(buckets, by ? `le, ${by}` : "le")})`;

export function latency(...matchers: string[]): Record<string, string> {
  const buckets = node("request_duration_seconds_bucket", ...matchers);
  return { median: quantile(0.5, buckets), "99th percentile": quantile(0.99, buckets) };
}
