-- works-with: 5

-- The oldest schema version whose binaries still work after a migration, or 0.
ALTER TABLE schema_migrations ADD COLUMN works_with integer NOT NULL DEFAULT 0;

-- Accounts that registered themselves and have proved no address since. Those from
-- before this table are found in the audit log, as far back as that reaches.
CREATE TABLE unproven_users (
    user_id bigint PRIMARY KEY
);
INSERT INTO unproven_users (user_id)
SELECT DISTINCT u.id FROM audit_events AS e JOIN users AS u ON u.id = e.user_id
WHERE e.action = 'user.registered' AND NOT u.email_verified AND NOT EXISTS (
    SELECT 1 FROM audit_events AS later WHERE later.user_id = u.id AND (
        later.action IN ('email.verified', 'email.changed', 'password.reset')
        OR later.action = 'user.updated' AND later.detail LIKE '%email%'));
-- Only now, since this locks users until the commit. A weaker lock that a later step
-- had to strengthen would deadlock at once with a login.
LOCK TABLE users IN ACCESS EXCLUSIVE MODE;
ALTER TABLE unproven_users ADD FOREIGN KEY (user_id) REFERENCES users ON DELETE CASCADE NOT VALID;

-- Which browsers have signed in to which accounts. The id is the hash of a cookie.
CREATE TABLE known_browsers (
    browser_id text COLLATE "C" NOT NULL,
    user_id    bigint NOT NULL REFERENCES users ON DELETE CASCADE,
    expires_at bigint NOT NULL,
    PRIMARY KEY (browser_id, user_id)
);
CREATE INDEX known_browsers_user_id ON known_browsers (user_id);
CREATE INDEX known_browsers_expires_at ON known_browsers (expires_at);

-- The public halves of removed keys, for ID tokens that come back as hints.
CREATE TABLE former_keys (
    id         text PRIMARY KEY,
    algorithm  text NOT NULL,
    sealed     bytea NOT NULL,
    expires_at bigint NOT NULL
);

ALTER TABLE sessions ADD COLUMN browser_id text NOT NULL DEFAULT '';
ALTER TABLE sessions ADD COLUMN passkey_id text NOT NULL DEFAULT '';

ALTER TABLE clients ADD COLUMN type text NOT NULL DEFAULT '';
ALTER TABLE clients ADD COLUMN offline boolean NOT NULL DEFAULT false;
ALTER TABLE clients ADD COLUMN purged boolean NOT NULL DEFAULT false;
