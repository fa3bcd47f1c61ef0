-- Logins per hour, added up from audit_events as far as the counter says.
CREATE TABLE login_totals (
    hour      integer PRIMARY KEY,
    succeeded integer NOT NULL,
    failed    integer NOT NULL
) STRICT, WITHOUT ROWID;
INSERT INTO counters (name, value) VALUES ('logins_totalled_until', 0);
