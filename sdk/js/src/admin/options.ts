import { Api, readIssuer } from "../client/api.js";
import { callForToken, clientCredentials, type TokenSource } from "./tokens.js";

interface Credentials {
  /** The ID of a client that has `--admin-permission`. */
  clientId: string;
  clientSecret: string;
  /** Returns a workload's JWT, in place of a secret. It is called for each token request. */
  getClientAssertion: () => string | Promise<string>;
  /** Returns a current access token, in place of a client's credentials. It is called for each request. */
  getAccessToken: () => string | Promise<string>;
}

type Only<Name extends keyof Credentials> =
  Pick<Credentials, Name> & { [Other in Exclude<keyof Credentials, Name>]?: undefined };

export type AdminClientOptions = {
  /** The server's LATCHKEY_ISSUER. */
  issuer: string;
} & (Only<"clientId" | "clientSecret"> | Only<"clientId" | "getClientAssertion"> | Only<"getAccessToken">);

export function readOptions(options: AdminClientOptions): { api: Api; tokens: TokenSource } {
  const { issuer, clientId, clientSecret, getClientAssertion, getAccessToken, ...unknown } = options;
  const [misspelt] = Object.keys(unknown);
  if (misspelt) throw new TypeError(`createAdminClient: ${misspelt} is not an option`);
  const api = new Api(readIssuer("createAdminClient", issuer), false);

  const given = [clientId, clientSecret, getClientAssertion, getAccessToken].filter(Boolean).length;
  if (given === 1 && typeof getAccessToken === "function") {
    return { api, tokens: () => callForToken("getAccessToken", getAccessToken) };
  }
  if (given === 2 && clientId && clientSecret) {
    const basic = btoa(`${encodeURIComponent(clientId)}:${encodeURIComponent(clientSecret)}`); // RFC 6749 §2.3.1
    return { api, tokens: clientCredentials(api, () => ({ headers: { Authorization: `Basic ${basic}` } })) };
  }
  if (given === 2 && clientId && typeof getClientAssertion === "function") {
    const authenticate = async () => ({
      form: {
        client_id: clientId,
        client_assertion_type: "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
        client_assertion: await callForToken("getClientAssertion", getClientAssertion),
      },
    });
    return { api, tokens: clientCredentials(api, authenticate) };
  }
  throw new TypeError(
    "createAdminClient: give clientId with either clientSecret or getClientAssertion, or give only getAccessToken",
  );
}
