// Submits the form_post response, so that the user need not click "Continue".
document.forms[0].submit();
