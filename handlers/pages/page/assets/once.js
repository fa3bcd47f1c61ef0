// Ignores the second submit of a double click. The server replays only successful responses and processes a refused
// form again, so a wrong password would count twice.
{
  let last;
  addEventListener("submit", event => {
    if (event.defaultPrevented) return;
    const {target, submitter, timeStamp} = event;
    if (last?.target === target && last.submitter === submitter && timeStamp - last.timeStamp < 1000) event.preventDefault();
    else last = {target, submitter, timeStamp};
  });
}
