import type { ClusterSecrets } from "../credentials/secrets.js";
import { digestOf } from "../manifests/digest.js";
import type { Region } from "../resources/region.js";

/** A fingerprint of what a pod must have been started with to reach the Region's destination. */
export async function backupAccessOf(region: Region, secrets: ClusterSecrets): Promise<string> {
  const { s3, persistentVolumeClaim } = region.spec.backup ?? {};
  const credentials = s3?.credentialsSecret && (await secrets.read(s3.credentialsSecret));
  return digestOf([persistentVolumeClaim, s3?.credentialsSecret, credentials]);
}
