const POWERS = "KMGTPE";

/** The bytes in a Kubernetes quantity such as `10Gi`, `500M` or `1e9`. The API server has checked its form. */
export function quantityBytes(quantity: string | undefined): number {
  const [, digits = "0", unit = "", binary] = /^(.*\d\.?)([mkKMGTPE]?)(i?)$/.exec(quantity ?? "") ?? [];
  if (unit === "m") return Number(digits) / 1000;
  const power = unit === "" ? 0 : POWERS.indexOf(unit.toUpperCase()) + 1;
  return Number(digits) * (binary ? 1024 : 1000) ** power;
}
