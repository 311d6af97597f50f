// A real OpenID provider on loopback, with a login page that takes any name.
// Arguments: the folder of oidc-provider, the address to listen at, and the client's callback.
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { pathToFileURL } from "node:url";

const [folder, address, callback] = process.argv.slice(2);
const { default: Provider } = await import(pathToFileURL(`${folder}/lib/index.js`));
const gone = new Set();

const provider = new Provider(`http://${address}`, {
  clients: [{ client_id: "granary", client_secret: "secret", redirect_uris: [callback], grant_types: ["authorization_code", "refresh_token"] }],
  claims: { email: ["email", "email_verified"], profile: ["preferred_username"], groups: ["groups"] },
  cookies: { keys: ["for tests"] },
  features: { devInteractions: { enabled: false } },
  rotateRefreshToken: true,
  findAccount: (_, name) => gone.has(name) ? undefined : {
    accountId: name,
    claims: () => ({ sub: name, preferred_username: name, email: `${name}@example.com`, email_verified: true, groups: ["release"] }),
  },
});
const serveProtocol = provider.callback();

async function logIn(request, response) {
  const { params } = await provider.interactionDetails(request, response);
  if (request.method === "GET") {
    response.setHeader("Content-Type", "text/html");
    return response.end(`<!doctype html><link rel="icon" href="data:,"><form method="post"><input id="login" name="login"><button>Sign in</button></form>`);
  }
  const accountId = new URLSearchParams(await text(request)).get("login");
  const grant = new provider.Grant({ accountId, clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  await provider.interactionFinished(request, response, { login: { accountId }, consent: { grantId: await grant.save() } });
}

const [host, port] = address.split(":");
createServer((request, response) => {
  const [, area, name] = request.url.split("/");
  if (area === "interaction") return logIn(request, response);
  if (area !== "accounts") return serveProtocol(request, response);
  gone.add(name);
  response.end();
}).listen(port, host);
