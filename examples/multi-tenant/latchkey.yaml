clients:
  # The app's server follows the revocation feed as this client. Latchkey's pages also use it to link back to the app.
  - id: notes
    name: Notes
    type: api
    audiences: [http://localhost:3000]
    org_mode: optional
    home_url: http://localhost:3000/
    post_logout_redirect_uris: [http://localhost:3000/]
    secret_env: NOTES_CLIENT_SECRET

# Every member can read a workspace's notes. These roles can also write.
org_roles:
  - {name: owner, permissions: [notes:write]}
  - {name: admin, permissions: [notes:write]}
  - {name: editor, permissions: [notes:write]}
