// Saves the click on "Continue".
document.forms[0].submit();
