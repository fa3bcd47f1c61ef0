CREATE TABLE totp_factors (
    user_id    integer PRIMARY KEY REFERENCES users ON DELETE CASCADE,
    sealed     blob NOT NULL,
    confirmed  integer NOT NULL,
    last_step  integer NOT NULL,
    created_at integer NOT NULL
) STRICT;

CREATE TABLE recovery_codes (
    user_id integer NOT NULL REFERENCES users ON DELETE CASCADE,
    hash    text NOT NULL,
    PRIMARY KEY (user_id, hash)
) STRICT, WITHOUT ROWID;

CREATE TABLE passkeys (
    id           text PRIMARY KEY,
    user_id      integer NOT NULL REFERENCES users ON DELETE CASCADE,
    name         text NOT NULL,
    credential   text NOT NULL,
    created_at   integer NOT NULL,
    last_used_at integer NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX passkeys_user_id ON passkeys (user_id);
