"""A Flask app that signs users in with Authlib, set up with nothing but what `client create` printed."""

import json
import os
import sys

from authlib.integrations.flask_client import OAuth
from flask import Flask, redirect, session

printed = json.loads(os.environ["CLIENT"])
app = Flask(__name__)
app.secret_key = "only this app's cookies are signed with this"
latchkey = OAuth(app).register(
    "latchkey",
    client_id=printed["client_id"],
    client_secret=printed["client_secret"],
    server_metadata_url=printed["discovery_url"],
    client_kwargs={"scope": " ".join(printed["scopes"])},
)


@app.get("/login")
def login():
    return latchkey.authorize_redirect(printed["redirect_uris"][0])


@app.get("/callback")
def callback():
    session["email"] = latchkey.authorize_access_token()["userinfo"]["email"]
    return redirect("/")


@app.get("/")
def home():
    return session.get("email", "")


host, port = sys.argv[1].split(":")
app.run(host, int(port))
