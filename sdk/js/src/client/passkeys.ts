// The browser's half of the two WebAuthn ceremonies. Each returns the body of the finish request.

export interface Challenge<Options> {
  options: Options;
  ceremony: string;
}

export type CreationChallenge = Challenge<PublicKeyCredentialCreationOptionsJSON>;
export type RequestChallenge = Challenge<PublicKeyCredentialRequestOptionsJSON>;

export function requirePasskeySupport(): void {
  if (typeof globalThis.PublicKeyCredential?.parseRequestOptionsFromJSON !== "function") {
    throw new DOMException("Passkeys need a current browser, on https or localhost", "NotSupportedError");
  }
}

export async function createPasskey({ options, ceremony }: CreationChallenge): Promise<object> {
  const publicKey = PublicKeyCredential.parseCreationOptionsFromJSON(options);
  return { ceremony, credential: await navigator.credentials.create({ publicKey }) };
}

export async function signWithPasskey({ options, ceremony }: RequestChallenge): Promise<object> {
  const publicKey = PublicKeyCredential.parseRequestOptionsFromJSON(options);
  return { ceremony, credential: await navigator.credentials.get({ publicKey }) };
}
