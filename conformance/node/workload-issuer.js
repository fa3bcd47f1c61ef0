// Runs oidc-provider as a platform that gives its jobs JWTs for any audience.
import Provider from "oidc-provider";

const [address] = process.argv.slice(2);
const job = (client_id) => ({ client_id, client_secret: "secret", grant_types: ["client_credentials"], redirect_uris: [], response_types: [] });
const provider = new Provider(`http://${address}`, {
  clients: [job("main-job"), job("fork-job")],
  features: {
    clientCredentials: { enabled: true },
    resourceIndicators: { getResourceServerInfo: (_, audience) => ({ audience, scope: "", accessTokenFormat: "jwt" }) },
  },
});

const [host, port] = address.split(":");
provider.listen(port, host);
