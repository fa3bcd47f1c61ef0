-- works-with: 5

-- A user's accounts at other providers. It comes first, since it takes the strongest lock on users.
CREATE TABLE identities (
    provider text NOT NULL,
    subject  text NOT NULL,
    user_id  integer NOT NULL REFERENCES users ON DELETE CASCADE,
    PRIMARY KEY (provider, subject)
) STRICT, WITHOUT ROWID;
CREATE INDEX identities_user_id ON identities (user_id);

-- Peppers and Firebase keys. A hash that needs one starts with {secret:ID}.
CREATE TABLE hash_secrets (
    id     text PRIMARY KEY,
    sealed blob NOT NULL
) STRICT;
CREATE INDEX users_hash_secret ON users (substr(password_hash, 9, 16)) WHERE substr(password_hash, 1, 8) = '{secret:';
