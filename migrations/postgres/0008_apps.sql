-- works-with: 5

-- How the consent page words a scope.
CREATE TABLE scopes (
    name        text COLLATE "C" PRIMARY KEY,
    description text NOT NULL
);

-- Each client's latest refusals. The id is a digest of what makes two the same.
CREATE TABLE client_refusals (
    client_id  text NOT NULL,
    id         text NOT NULL,
    endpoint   text NOT NULL,
    rule       text NOT NULL,
    message    text NOT NULL,
    sent       text NOT NULL,
    times      bigint NOT NULL,
    last_at    bigint NOT NULL,
    expires_at bigint NOT NULL,
    PRIMARY KEY (client_id, id)
);
CREATE INDEX client_refusals_expires_at ON client_refusals (expires_at);

ALTER TABLE users ADD COLUMN attributes text NOT NULL DEFAULT '';
ALTER TABLE users ADD COLUMN external_id text NOT NULL DEFAULT '';

ALTER TABLE sessions ADD COLUMN requested_claims text NOT NULL DEFAULT '';

ALTER TABLE clients ADD COLUMN allow_http boolean NOT NULL DEFAULT false;
ALTER TABLE clients ADD COLUMN id_token_alg text NOT NULL DEFAULT '';
ALTER TABLE clients ADD COLUMN required_roles text NOT NULL DEFAULT '';
ALTER TABLE clients ADD COLUMN require_mfa boolean NOT NULL DEFAULT false;
ALTER TABLE clients ADD COLUMN claims text NOT NULL DEFAULT '';
