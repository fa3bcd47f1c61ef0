// Verifies webhook deliveries as a receiver would. Prints the event type of each, or the reason for rejecting it.
import { text } from "node:stream/consumers";
import { Webhook } from "standardwebhooks";

const { secret, deliveries } = JSON.parse(await text(process.stdin));
const verdicts = deliveries.map(({ body, headers }) => {
  try {
    return new Webhook(secret).verify(body, headers).type;
  } catch (error) {
    return error.message;
  }
});
console.log(JSON.stringify(verdicts));
