-- works-with: 5

-- Who proved each account's address, and since when someone other than its owner may have had a way in.
-- An account without a row, or with an empty proved_by, is unproved if unproven_users lists it.
CREATE TABLE ownerships (
    user_id     integer PRIMARY KEY REFERENCES users ON DELETE CASCADE,
    proved_by   text NOT NULL,
    prepared_at integer NOT NULL
) STRICT;

-- These accounts are shown as verified on the word of an untrusted provider, and their users may have confirmed
-- the address by mail since. So a reset removes nothing from them, and no upstream joins them without asking.
INSERT INTO ownerships (user_id, proved_by, prepared_at)
SELECT u.id, 'upstream', u.created_at FROM unproven_users AS p JOIN users AS u ON u.id = p.user_id
WHERE p.asserted AND u.email_verified;

-- The audit log names the accounts whose password or address was set by an operator who is no admin.
-- A changed address may have been pointed at the operator's own account, so all of its factors are in doubt.
INSERT INTO ownerships (user_id, proved_by, prepared_at)
SELECT u.id, '', min(CASE WHEN e.action = 'password.changed' THEN e.created_at ELSE u.created_at END)
FROM audit_events AS e JOIN users AS u ON u.id = e.user_id
WHERE (e.action IN ('user.created', 'password.changed') OR e.action = 'user.updated' AND e.detail LIKE '%email%')
    AND e.actor_id NOT IN (0, u.id)
    AND NOT EXISTS (SELECT 1 FROM user_roles AS r WHERE r.user_id = e.actor_id AND r.role = 'admin')
GROUP BY u.id
ON CONFLICT DO NOTHING;

-- The upstream that a session came through, and the custom claims that its user allowed. NULL allows all.
ALTER TABLE sessions ADD COLUMN upstream_id text NOT NULL DEFAULT '';
ALTER TABLE sessions ADD COLUMN allowed_claims text;

ALTER TABLE clients ADD COLUMN require_verified_email integer NOT NULL DEFAULT 0;

-- An existing consent covers the custom claims that its client has now.
ALTER TABLE consents ADD COLUMN claims text NOT NULL DEFAULT '';
UPDATE consents SET claims = (SELECT claims FROM clients WHERE id = consents.client_id)
WHERE client_id IN (SELECT id FROM clients WHERE claims <> '');

ALTER TABLE upstreams ADD COLUMN enforces integer NOT NULL DEFAULT 0;
ALTER TABLE invitations ADD COLUMN sender_type text NOT NULL DEFAULT '';
ALTER TABLE audit_events ADD COLUMN actor_type text NOT NULL DEFAULT '';
ALTER TABLE audit_events ADD COLUMN actor_name text NOT NULL DEFAULT '';
