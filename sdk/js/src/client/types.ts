// The JSON API's responses, under the API's own field names.

export interface RegisteredUser {
  id: number;
  name: string;
  username: string;
  email: string;
  created_at: string;
  updated_at: string;
}

export interface User {
  id: number;
  uuid: string;
  name: string;
  username: string | null;
  email: string;
  email_verified: boolean;
  phone: string | null;
  avatar: string | null;
  locale?: string;
  roles: string[];
  permissions: string[];
  created_at: string;
  updated_at: string;
}

/** An organisation of which the user is a member. */
export interface Organization {
  id: string;
  slug: string;
  name: string;
  /** The user's roles in the organisation. */
  roles: string[];
}

export interface OrganizationPage {
  organizations: Organization[];
  next_cursor: string | null;
}

export interface TotpEnrollment {
  secret: string;
  otpauth_uri: string;
  /** A data URL, for the `src` of an image. */
  qr_code: string;
}

export interface Passkey {
  id: string;
  name: string;
  created_at: string;
  last_used_at: string | null;
}

export interface Tokens {
  access_token: string;
  /** It is absent in cookie mode. */
  refresh_token?: string;
  expires_in: number;
}

export interface Login extends Tokens {
  user: User;
}
