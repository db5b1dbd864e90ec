import { posix } from "node:path";
import { BACKUP_MOUNT } from "../manifests/pod-template.js";
import type { BackupPart, LedgerBackup } from "../resources/ledger-backup.js";
import type { Region } from "../resources/region.js";

/** A backup as the ledger addresses it: a destination for each region, and one name in all of them. */
export interface BackupAddress {
  location: Record<string, string>;
  name: string;
}

/** Where a region's part of a backup goes, or undefined if the Region names no destination. */
export function partUrl({ metadata }: LedgerBackup, cluster: string, region: Region): string | undefined {
  // The uid keeps a LedgerBackup that reuses a name from being taken for the earlier one.
  const path = posix.join(metadata.namespace, cluster, `${metadata.name}-${metadata.uid.slice(0, 8)}`);
  const { s3, persistentVolumeClaim } = region.spec.backup ?? {};
  if (persistentVolumeClaim) return posix.join(BACKUP_MOUNT, path);
  if (!s3) return undefined;
  const query = new URLSearchParams({
    ...(s3.region && { region: s3.region }),
    ...(s3.endpoint && { endpoint: s3.endpoint }),
  });
  return `s3://${s3.bucket}${posix.join("/", s3.prefix ?? "", path)}${query.size > 0 ? `?${query}` : ""}`;
}

/** The last segment of each part's path is the backup's name. Undefined if the parts disagree about it. */
export function addressOf(parts: Pick<BackupPart, "name" | "url">[]): BackupAddress | undefined {
  const split = parts.map(({ name: region, url }) => {
    const [, folder = "", name, query = ""] = /^([^?]+)\/([^/?]+)\/?(\?.*)?$/.exec(url.trim()) ?? [];
    return { region, name, destination: folder + query };
  });
  const name = split[0]?.name;
  if (name === undefined || split.some((part) => part.name !== name)) return undefined;
  return { name, location: Object.fromEntries(split.map(({ region, destination }) => [region, destination])) };
}
