-- works-with: 5

-- How the consent page words a scope.
CREATE TABLE scopes (
    name        text PRIMARY KEY,
    description text NOT NULL
) STRICT;

-- Each client's latest refusals. The id is a digest of what makes two the same.
CREATE TABLE client_refusals (
    client_id  text NOT NULL,
    id         text NOT NULL,
    endpoint   text NOT NULL,
    rule       text NOT NULL,
    message    text NOT NULL,
    sent       text NOT NULL,
    times      integer NOT NULL,
    last_at    integer NOT NULL,
    expires_at integer NOT NULL,
    PRIMARY KEY (client_id, id)
) STRICT;
CREATE INDEX client_refusals_expires_at ON client_refusals (expires_at);

ALTER TABLE users ADD COLUMN attributes text NOT NULL DEFAULT '';
ALTER TABLE users ADD COLUMN external_id text NOT NULL DEFAULT '';

ALTER TABLE sessions ADD COLUMN requested_claims text NOT NULL DEFAULT '';

ALTER TABLE clients ADD COLUMN allow_http integer NOT NULL DEFAULT 0;
ALTER TABLE clients ADD COLUMN id_token_alg text NOT NULL DEFAULT '';
ALTER TABLE clients ADD COLUMN required_roles text NOT NULL DEFAULT '';
ALTER TABLE clients ADD COLUMN require_mfa integer NOT NULL DEFAULT 0;
ALTER TABLE clients ADD COLUMN claims text NOT NULL DEFAULT '';
