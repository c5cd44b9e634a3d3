// Verifies tokens against the keys at a URL. A client takes `unauthorized` as being signed out, so a token is refused
// only when the provider's current keys do not fit it. While those are not known, the answer is `unavailable`.
import {
  createRemoteJWKSet,
  errors,
  jwtVerify,
  type JWTPayload,
  type JWTVerifyGetKey,
  type JWTVerifyOptions,
} from "jose";
import { LRUCache } from "lru-cache";
import { ReplenishError } from "../../shared/errors.ts";

/** The least time between two fetches that unknown keys cause. */
const REFETCH_MS = 5000;
const MISSING_KEYS_REMEMBERED = 1000;
const KEY_ID_LENGTH = 200;

export type VerifyToken = (token: string, options: JWTVerifyOptions) => Promise<JWTPayload>;

const cannotFetch = (): ReplenishError =>
  new ReplenishError("unavailable", "the keys that verify tokens cannot be fetched");

export function remoteVerifier(url: URL): VerifyToken {
  const keys = createRemoteJWKSet(url, { cooldownDuration: REFETCH_MS });
  /** When each unknown key id was first asked for. */
  const missingSince = new LRUCache<string, number>({ max: MISSING_KEYS_REMEMBERED });

  /** Whether the keys at hand, which are at most `REFETCH_MS` old, may be older than this key. */
  function mayBeNew(keyId: unknown): boolean {
    const id = String(keyId).slice(0, KEY_ID_LENGTH);
    const since = missingSince.get(id) ?? Date.now();
    missingSince.set(id, since);
    return Date.now() - since <= REFETCH_MS;
  }

  const keyFor: JWTVerifyGetKey = async (header, token) => {
    const willNotFetch = keys.coolingDown || keys.reloading;
    try {
      return await keys(header, token);
    } catch (error) {
      if (error instanceof errors.JWKSNoMatchingKey) {
        if (!mayBeNew(header.kid) || !willNotFetch) throw error;
        throw new ReplenishError("unavailable", "the token's key is not known yet");
      }
      throw error instanceof errors.JWKSMultipleMatchingKeys || error instanceof errors.JOSENotSupported
        ? error
        : cannotFetch();
    }
  };

  /** A token that names no key may be signed by any, as while a provider publishes its old key beside its new one. */
  const verify: VerifyToken = async (token, options) => {
    try {
      return (await jwtVerify(token, keyFor, options)).payload;
    } catch (error) {
      if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
      for await (const key of error) {
        try {
          return (await jwtVerify(token, key, options)).payload;
        } catch (failure) {
          if (!(failure instanceof errors.JWSSignatureVerificationFailed)) throw failure;
        }
      }
      throw new errors.JWSSignatureVerificationFailed();
    }
  };

  return async (token, options) => {
    try {
      return await verify(token, options);
    } catch (error) {
      if (!(error instanceof errors.JWSSignatureVerificationFailed) || keys.coolingDown) throw error;
      // The provider may have replaced a key without giving it a new id.
      await keys.reload().catch(() => Promise.reject(cannotFetch()));
      return verify(token, options);
    }
  };
}
