-- Logins per hour, added up from audit_events as far as the counter says.
CREATE TABLE login_totals (
    hour      bigint PRIMARY KEY,
    succeeded bigint NOT NULL,
    failed    bigint NOT NULL
);
INSERT INTO counters (name, value) VALUES ('logins_totalled_until', 0);
