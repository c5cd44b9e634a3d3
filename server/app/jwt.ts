import { createRemoteJWKSet, errors, jwtVerify, type JWTPayload, type JWTVerifyGetKey } from "jose";
import { ReplenishError } from "../../shared/errors.ts";
import type { Authenticate, Viewer } from "./viewer.ts";

type JwtOptions = ({ secret: string | Uint8Array } | { jwks: string | URL }) & {
  issuer?: string | string[];
  audience?: string | string[];
  /** Makes the viewer from verified claims, or refuses them. By default the viewer is the claims, with `sub` as its id. */
  viewer?: (claims: JWTPayload, context: Parameters<Authenticate>[1]) => ReturnType<Authenticate>;
};

function keySource(options: JwtOptions): JWTVerifyGetKey {
  if ("jwks" in options) {
    const keys = createRemoteJWKSet(new URL(options.jwks));
    return (header, token) =>
      keys(header, token).catch((error: unknown) => {
        const tokensFault =
          error instanceof errors.JWKSNoMatchingKey ||
          error instanceof errors.JWKSMultipleMatchingKeys ||
          error instanceof errors.JOSENotSupported;
        // A client takes `unauthorized` as signed out, which an outage of the key server must not cause.
        throw tokensFault ? error : new ReplenishError("unavailable", "the keys that verify tokens cannot be fetched");
      });
  }
  if (!options.secret?.length) throw new Error("jwt() needs a secret that is not empty, or a jwks URL");
  const secret = typeof options.secret === "string" ? new TextEncoder().encode(options.secret) : options.secret;
  return () => secret;
}

/** An `authenticate` for JSON Web Tokens. The viewer's rights end at the token's `exp`. */
export function jwt(options: JwtOptions): Authenticate {
  const key = keySource(options);
  const { issuer, audience } = options;
  const algorithms = "jwks" in options ? undefined : ["HS256", "HS384", "HS512"];
  const toViewer = options.viewer ?? ((claims) => (claims.sub === undefined ? null : { ...claims, id: claims.sub }));
  return async (token, context) => {
    const { payload } = await jwtVerify(token, key, { issuer, audience, algorithms }).catch((error: unknown) => {
      throw error instanceof errors.JWTExpired ? new ReplenishError("unauthorized", "the token has expired") : error;
    });
    const viewer: Viewer | null | undefined = await toViewer(payload, context);
    if (!viewer || payload.exp === undefined) return viewer;
    return { ...viewer, expiresAt: Math.min(payload.exp * 1000, viewer.expiresAt ?? Infinity) };
  };
}
